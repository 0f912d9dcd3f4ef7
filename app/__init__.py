"""The service: storage, files, training jobs, HTTP and the command line."""
