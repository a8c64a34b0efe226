from ._base.errors import CoreError  # noqa
