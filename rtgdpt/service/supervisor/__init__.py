"""The main process: its loop, the triggers' decisions, arming and the operator's commands."""
