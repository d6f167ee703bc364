"""Serves the dashboard."""

from fastapi import FastAPI

from edgetwin_services.common.node import Node


def install(app: FastAPI, node: Node, dashboard_pass: str) -> None:
    """Add the page and its files. `dashboard_pass` opens the twin's routes, and no others."""
