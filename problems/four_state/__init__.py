"""The four-state queue of thermostatic loads (Kalsi, Chassin and Chassin, 2011)."""
