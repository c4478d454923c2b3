"""Whether this display can draw the map."""

from functools import cache

from PySide6.QtGui import QGuiApplication, QOffscreenSurface, QOpenGLContext

_GL_RENDERER = 0x1F01


@cache
def opengl_renderer() -> str | None:
    """Its name, or None where there is no OpenGL 2."""
    if QGuiApplication.platformName() in ("offscreen", "minimal"):  # these fail without a word
        return None
    context, surface = QOpenGLContext(), QOffscreenSurface()
    surface.create()
    if not context.create() or not context.makeCurrent(surface):
        return None
    name = str(context.functions().glGetString(_GL_RENDERER))
    context.doneCurrent()
    return name if context.format().majorVersion() >= 2 else None
