"""The papers' own search methods, to compare against."""
