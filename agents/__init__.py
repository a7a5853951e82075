"""Controllers behind `selfcal_gym.Agent`. JAX and torch load only when an agent that needs them is built."""

from .adept import Adept
from .fixed import Fixed
from .gate_attention import GateAttention
from .gate_map import GateMap
from .gate_ppo import GatePPO, gate_ppo_settings
from .gate_rnn import GateRNN
from .gate_rule import GateRule
from .learned import Learned
from .local_pagd import LocalPAGD
from .lspsa import LSPSA
from .masked_pg import MaskedPG
from .masked_ppo import MaskedPPO
from .masked_spsa import MaskedSPSA
from .model_based import ModelBased
from .pagd import PAGD
from .ppo import PPO, ppo_settings
from .spsa import SPSA

__all__ = ["LSPSA", "PAGD", "PPO", "SPSA", "Adept", "Fixed", "GateMap", "GatePPO", "GateRNN", "GateRule"]
__all__ += ["GateAttention", "Learned", "LocalPAGD", "MaskedPG", "MaskedPPO", "MaskedSPSA", "ModelBased"]
__all__ += ["gate_ppo_settings", "ppo_settings"]
