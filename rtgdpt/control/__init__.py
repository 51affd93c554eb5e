"""Decisions and their effects: triggers, controllers and actuators."""
