"""One file per public function: its docstring, its arguments, and the choice of solver."""
