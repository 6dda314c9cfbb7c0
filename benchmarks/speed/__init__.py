"""Time, memory and error beside other simulators, and the speed targets as ratios."""
