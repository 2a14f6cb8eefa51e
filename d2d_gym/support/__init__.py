"""What knows nothing of radio: compiling, threads, checked settings, text, files and progress."""
