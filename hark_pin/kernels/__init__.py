"""Compiled loops on bare arrays. Private."""
