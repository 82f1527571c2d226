"""The processor that kernels are compiled for."""

from typing import Any, NamedTuple

from llvmlite import binding


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


def _features() -> str:
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system; the name then implies them
        return ""


PROCESSOR = Processor(binding.get_process_triple(), binding.get_host_cpu_name(), _features())


def target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(PROCESSOR.triple)
    # What LLVM's loader can relocate on each family of processors.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(PROCESSOR.name, PROCESSOR.features, 3, relocation, jit=True)
