"""Every format in which a stock-flow model is written."""

from pmsd_assets.sd.formats.vensim_writer import vensim_model
from pmsd_assets.sd.formats.views import views_of
from pmsd_assets.sd.formats.xmile_writer import xmile_model
from pmsd_assets.sd.stock_flow import StockFlowModel

_PRINTERS = {".mdl": vensim_model, ".xmile": xmile_model}


def model_files(model: StockFlowModel) -> dict[str, str]:
    """By suffix, the text of a file. All have the same diagram.

    Args:
        model: The model to write.
    """
    views = views_of(model)
    return {suffix: printed(model, views) for suffix, printed in _PRINTERS.items()}
