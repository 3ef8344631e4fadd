"""The families of equations. To add one, write its fit function and list it in `registry`."""
