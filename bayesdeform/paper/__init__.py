"""The paper's simulation study and application."""
