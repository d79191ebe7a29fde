"""The backend contract, and the strategies that drive a backend."""
