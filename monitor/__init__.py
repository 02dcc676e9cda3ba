"""The mathematics of the GL-KS Hurst estimator. No files, network or clock."""
