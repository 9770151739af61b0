"""What editcheck is measured against."""
