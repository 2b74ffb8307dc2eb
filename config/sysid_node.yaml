# Every parameter of sysid_node, at its default. effort, deadline and max_outliers can be set while
# it runs; a new max_outliers restarts the set.
/**/sysid_node:
  ros__parameters:
    model_file: ""         # the system's model (start from dfki_pendulum.yaml), or an arm's
    noise_file: ""         # a bound from `sme noise`, to replace the model's

    input: samples         # or joint_states, which needs `joints` in the model; an arm always uses it
    use_commands: false    # take the inputs from `commands`, which has the type of `input`
    command_latency: 0.05  # s by which commands and states may lag each other

    publish_rate: 2.0      # Hz, in real time
    effort: realtime       # or tight: smaller bounds, more slowly
    solver: native         # or clarabel, scs, mosek, which need cvxpy
    deadline: 0.0          # s, after which the best bound so far goes out; 0 for none

    on_empty: hold         # once the data are proved inconsistent: hold until ~/reset, or restart
    max_outliers: 0        # the bounds hold even if this many equations break the noise bound
    window: 0              # use only this many of the newest equations, for drift; 0 for all
    max_constraints: 0     # a cap on those kept; 0 for the library's own

    payload_box: ""        # for an arm: "x_min x_max y_min y_max z_min z_max", m in the tool's frame

    functions: ""          # linear functions of the parameters to bound, as in "a - 2*b; b"
    normals: ""            # likewise, the normals of a polytope round the set
    predict: false         # bound the next state, or the torque, at the newest sample

    state_file: ""         # path to save to and resume from, such as state.json; empty for none
    save_period: 10.0      # s

    marker_frame: parameters  # RViz's fixed frame, or one that is connected to it
    marker_axes: ""           # the parameters to draw, three to a plot, as in "a b c"; empty for all

    # Inputs are best effort. To have lost samples resent, name the topic in full:
    # qos_overrides./samples.subscription.reliability: reliable
