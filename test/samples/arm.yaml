format: sme_ros/arm
version: 1
name: arm
frame: tool0
box: null
gravity: [0.0, 0.0, -9.81]
locked: {}
velocities: true
window: 0.2
step: 0.010000000000000002
joints:
  shoulder_pan:
    position: [-1.31344124375, 1.2612149187500001]
    speed: [0.0, 1.30741532]
    acceleration: [0.0, 1.733163999999999]
    gain: 1.0
    bound: 0.7655683238641302
    stiction: 1.7097846799000838
    coulomb: 1.522217410554181
    slow_coulomb: 0.18756726934590282
    viscous: 1.4525278241357376
    rotor_inertia: -0.0009052752028565463
    offset: 0.0008728404868814577
  shoulder_lift:
    position: [-1.28716481625, 1.1965768412500002]
    speed: [0.0, 1.4334242600000002]
    acceleration: [0.0, 2.6665119999999973]
    gain: 1.0
    bound: 0.5124798071257342
    stiction: 1.023270695953934
    coulomb: 0.8785576301390613
    slow_coulomb: 0.14471306581487264
    viscous: 1.334253859446867
    rotor_inertia: 0.00896276182582982
    offset: 0.001435580337107349
  elbow:
    position: [-1.2962186074999997, 1.3022710075]
    speed: [0.0, 1.4864956999999999]
    acceleration: [0.0, 2.3939980000000007]
    gain: 1.0
    bound: 0.36879213996869353
    stiction: 0.5866175786758788
    coulomb: 0.6078785868777993
    slow_coulomb: -0.0212610082019204
    viscous: 1.0432991117994017
    rotor_inertia: -0.0027496592335918366
    offset: -0.01193299037042744
  wrist_1:
    position: [-1.26205264625, 1.28933362125]
    speed: [0.0, 1.6143585800000002]
    acceleration: [0.0, 2.145885999999998]
    gain: 1.0
    bound: 0.26377155715666123
    stiction: 0.6605357696852319
    coulomb: 0.7026379466600676
    slow_coulomb: -0.04210217697483572
    viscous: 0.5115156212962456
    rotor_inertia: -0.0011504477517068762
    offset: -0.0016271912858855113
  wrist_2:
    position: [-1.27002352375, 1.32398284875]
    speed: [0.0, 1.30661918]
    acceleration: [0.0, 2.310963999999998]
    gain: 1.0
    bound: 0.18702587588084074
    stiction: 0.41941599650011
    coulomb: 0.45793471234151567
    slow_coulomb: -0.03851871584140563
    viscous: 0.43466343288724657
    rotor_inertia: -0.0011568484894127152
    offset: -0.0009776663536638249
  wrist_3:
    position: [-1.3248963895892236, 1.3304714334066037]
    speed: [0.0, 1.4200161500000004]
    acceleration: [0.0, 2.3925879999999977]
    gain: 1.0
    bound: 0.15280653726708338
    stiction: 0.260397185384183
    coulomb: 0.2897405535981189
    slow_coulomb: -0.029343368213935923
    viscous: 0.27311564544032274
    rotor_inertia: 0.0026931021331793852
    offset: -0.005246007185532419
evidence:
  recording: empty.csv
  windows: 796
  margin: 2.0
  skipped: {}
  warnings: []
links:
  shoulder_pan: [3.5, 0.0, 0.0, 0.07, 0.0114, 0.0, 0.0114, 0.0, 0.0, 0.006988137625144217]
  shoulder_lift: [6.999952180479452, 0.002390571837046124, -6.520965406176575e-05,
    1.553075183049041, 0.4419617090889849, 0.014254984750063687, 0.42870373192747274,
    0.009161165654022047, -0.001434589384368975, -0.0012839399365730895]
  elbow: [2.71947340080807, 0.3889784505702273, 0.003068692359186029, 0.0004814863506998735,
    -0.010973560934686202, -0.010953576042698992, 0.10694757448812707, 0.0072434987193715815,
    -0.009551340755786338, 0.13660429023960544]
  wrist_1: [1.2103280670133985, 0.0006415466050732621, 0.0001601101028589806, -9.838425586787722e-05,
    0.0035768945822165095, 0.0007498726695973282, 0.004855582305001865, -0.002394259874338022,
    0.0014702027975319672, 0.003184043040869303]
  wrist_2: [0.955338631875932, 0.027091772441469292, -0.0007148658093726607, -1.2186096311712162e-05,
    0.003291775553678317, -0.002135875738218828, 0.003512740528683108, -0.004490820991435274,
    -0.0017975459603411304, 0.002403003037304205]
  wrist_3: [0.26162786731550924, 0.0008286442526597468, 0.0008121053945282863, 0.0003556931610402415,
    -0.0009727314723498425, 0.0004884306764663016, 0.00233057062881051, -0.001227219422111045,
    -0.0013224997981353432, -0.0017768604339302443]
uncertainty: []
urdf: <robot name="arm"><link name="base" /><link name="shoulder"><inertial><origin
  xyz="0 0 0.02" /><mass value="3.5" /><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01"
  iyz="0" izz="0.007" /></inertial></link><link name="upper_arm"><inertial><origin
  xyz="0 0 0.21" /><mass value="7.0" /><inertia ixx="0.12" ixy="0" ixz="0" iyy="0.12"
  iyz="0" izz="0.012" /></inertial></link><link name="forearm"><inertial><origin xyz="0.19
  0 0" /><mass value="2.4" /><inertia ixx="0.004" ixy="0" ixz="0" iyy="0.035" iyz="0"
  izz="0.035" /></inertial></link><link name="wrist_1_link"><inertial><origin xyz="0.04
  0 0" /><mass value="1.2" /><inertia ixx="0.002" ixy="0" ixz="0" iyy="0.002" iyz="0"
  izz="0.002" /></inertial></link><link name="wrist_2_link"><inertial><origin xyz="0.03
  0 0" /><mass value="1.0" /><inertia ixx="0.002" ixy="0" ixz="0" iyy="0.002" iyz="0"
  izz="0.002" /></inertial></link><link name="flange"><inertial><origin xyz="0.01
  0 0" /><mass value="0.3" /><inertia ixx="0.0003" ixy="0" ixz="0" iyy="0.0002" iyz="0"
  izz="0.0002" /></inertial></link><link name="tool0" /><joint name="shoulder_pan"
  type="revolute"><parent link="base" /><child link="shoulder" /><origin xyz="0 0
  0.16" /><axis xyz="0 0 1" /></joint><joint name="shoulder_lift" type="revolute"><parent
  link="shoulder" /><child link="upper_arm" /><origin xyz="0 0.12 0" /><axis xyz="0
  1 0" /></joint><joint name="elbow" type="revolute"><parent link="upper_arm" /><child
  link="forearm" /><origin xyz="0 -0.11 0.42" /><axis xyz="0 1 0" /></joint><joint
  name="wrist_1" type="revolute"><parent link="forearm" /><child link="wrist_1_link"
  /><origin xyz="0.38 0 0" /><axis xyz="1 0 0" /></joint><joint name="wrist_2" type="revolute"><parent
  link="wrist_1_link" /><child link="wrist_2_link" /><origin xyz="0.1 0 0" /><axis
  xyz="0 1 0" /></joint><joint name="wrist_3" type="continuous"><parent link="wrist_2_link"
  /><child link="flange" /><origin xyz="0.08 0 0" /><axis xyz="1 0 0" /></joint><joint
  name="flange_to_tool" type="fixed"><parent link="flange" /><child link="tool0" /><origin
  xyz="0.03 0 0" rpy="0 1.5707963267948966 0" /></joint></robot>
