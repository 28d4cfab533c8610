"""What several commands share: options, help, input files and progress."""
