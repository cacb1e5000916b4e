"""One socket: its ratings gate, fixture board, rails, sources and power-down."""
