"""What tables and plots share: which runs compare, who wins, and how a figure reads."""
