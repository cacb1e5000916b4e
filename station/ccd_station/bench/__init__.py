"""What a plan sees: `bench`, `dut`, the scope and pixel streams."""
