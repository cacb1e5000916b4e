"""What outlives a session and finishes its work: locks, markers, recovery and the watcher."""
