# Every parameter of sysid_node, at its default. `make settings` writes this file.
/**/sysid_node:
  ros__parameters:
    # How much time to spend on making the bound smaller. It is one of realtime, tight. It can be
    # set while the node runs.
    effort: "realtime"

    # The solver for semidefinite programs. All but the native one need cvxpy. It is one of native,
    # clarabel, scs, mosek.
    solver: "native"

    # Time after which a search stops and returns the best verified bound so far. Unit: s. 0 means
    # no deadline. It can be set while the node runs.
    deadline: 0.0

    # Path of the system's model, or of an arm from `sme baseline`.
    model_file: ""

    # Path of a bound from `sme noise`, which replaces the model's.
    noise_file: ""

    # Maximum time by which commands and states lag each other. Unit: s.
    command_latency: 0.05

    # What to do once the data are proved inconsistent: hold the result, or restart the set. It is
    # one of hold, restart.
    on_empty: "hold"

    # Number of equations that may break the noise bound. It can be set while the node runs.
    max_outliers: 0

    # Number of the newest equations to use. 0 means all.
    window: 0

    # Maximum number of constraints to keep. 0 means the library's own limit.
    max_constraints: 0

    # A box in the tool's frame that holds an arm's whole payload, as the six numbers x_min x_max
    # y_min y_max z_min z_max. Unit: m.
    payload_box: ""

    # Linear functions of the parameters to bound, written as 'a - 2*b; b'.
    functions: ""

    # Normals of a polytope around the set of parameters, written as 'a + b; a - b'.
    normals: ""

    # Bound the next state, or the torque, at the newest sample.
    predict: false

    # The topic that carries the states. An arm always uses joint_states. It is one of samples,
    # joint_states.
    input: "samples"

    # Take the inputs from the topic `commands`, and hold each until the next.
    use_commands: false

    # Rate of the results, in real time. Unit: Hz.
    publish_rate: 2.0

    # Path at which the state is saved, and from which it resumes.
    state_file: ""

    # Time between saves of the state. Unit: s.
    save_period: 10.0

    # The frame in which RViz draws the parameters.
    marker_frame: "parameters"

    # The parameters to draw, three to a plot. Empty means all.
    marker_axes: ""

    # Inputs are best effort. If the diagnostics count lost messages, make one reliable:
    # qos_overrides.samples.subscription.reliability: reliable
