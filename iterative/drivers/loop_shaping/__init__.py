"""PID tuning on frequency responses: LMI restriction, interaction recipes and pole placement."""
