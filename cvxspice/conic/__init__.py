"""Conic programs as plain numbers: scaled by what each variable costs, solved, and bounded."""
