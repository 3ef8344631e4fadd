"""The ways to run the definitions: from the command line, in memory, by the sensor, and on Dask."""
