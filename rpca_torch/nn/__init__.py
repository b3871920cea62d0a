"""Modules for vision models. They take frames in torchvision's layout, (T, C, H, W)."""
