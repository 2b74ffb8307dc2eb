"""Lens models, and regions that provably hold a distorted one."""
