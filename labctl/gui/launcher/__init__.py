"""`labctl gui`: the dialog that starts a run or opens one."""
