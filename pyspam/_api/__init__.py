"""The entry points, their options, and the pipeline that runs the stages in order."""
