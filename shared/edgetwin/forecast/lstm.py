"""The paper's baseline network: an LSTM on the Transformer's tokens, with about as many weights."""

from torch import Tensor, nn

from edgetwin.forecast.features import CONTEXT, PATCH, TOKENS
from edgetwin.forecast.model_file import Architecture


class Lstm(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        width = architecture.width
        self.embedding = nn.Linear(PATCH + CONTEXT, width)
        self.layers = nn.LSTM(width, width, architecture.blocks)
        self.output = nn.Linear(TOKENS * width, 2 * architecture.horizon)

    def forward(self, tokens: Tensor) -> Tensor:  # [token, content, PATCH + CONTEXT]
        hidden, _ = self.layers(self.embedding(tokens))  # [token, content, width]
        outputs: Tensor = self.output(hidden.transpose(0, 1).flatten(1))  # [content, 2 × horizon]
        return outputs
