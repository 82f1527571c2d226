"""The solution against which every solver's error is measured, and how far it can be trusted."""
