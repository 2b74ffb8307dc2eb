format: sme_ros/noise
version: 1
model: cart
fingerprint: b0ed12a941416deb
bound: [0.002178512957390694]
evidence:
  recording: log.csv
  equations: 59
  smallest_bound: [0.0018154274644922453]
  margin: 1.2
  halves: [0.9461915372965608, 0.9951689558484088]
  fitted_parameters: {drag: 0.799906790866748, gain: 1.9999587786524002}
  skipped: {}
