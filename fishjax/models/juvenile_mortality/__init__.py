"""Juvenile mortality that falls with age, after de Barros & Toresen."""
