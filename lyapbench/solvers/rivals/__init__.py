"""The methods that the paper and its revised study compare with."""
