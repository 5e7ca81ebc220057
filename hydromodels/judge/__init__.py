"""The replay, which judges every schedule by the exact physics. It reads no model."""
