"""One module or folder for each kind of sensor that affectloop reads."""
