format: sme_ros/calibration
version: 2
models:
  box: {score: 0.7257179921580106, coverage: 0.9, samples: 10, max_outliers: 1}
