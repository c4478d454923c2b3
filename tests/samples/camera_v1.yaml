# 18 views of a chessboard; reprojection error 0.21 px
cam0:
  camera_model: pinhole
  distortion_coeffs: [-0.21, 0.04, 0.0002, -0.0001]
  distortion_model: radtan
  intrinsics: [301.25, 300.75, 160.5, 119.25]
  mavdeck_version: 1
  resolution: [320, 240]
