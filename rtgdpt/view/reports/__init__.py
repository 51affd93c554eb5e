"""Pictures that show whether a calibration or a run worked."""
