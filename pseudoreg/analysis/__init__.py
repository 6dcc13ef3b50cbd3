"""What is done with a model or its data. A file is named for the public function that it holds."""
