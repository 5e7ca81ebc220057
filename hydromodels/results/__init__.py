"""The replay, which judges every schedule by the exact physics, and the result that it fills."""
