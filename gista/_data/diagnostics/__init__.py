"""Warnings about tables that give a network, but not the network of what was measured."""
