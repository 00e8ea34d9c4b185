"""Heuristics that help to choose assumptions and inputs. None carries a guarantee."""
