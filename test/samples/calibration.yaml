format: sme_ros/calibration
version: 1
models:
  box: {score: 0.8140372812528662, coverage: 0.9, samples: 10}
