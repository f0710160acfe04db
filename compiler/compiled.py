"""A flow graph made ready to run in this process, or to be written out as a module."""

from functools import cached_property

from cmpc.compiler.emit.c_code import KernelSource, kernel_source
from cmpc.compiler.emit.module import library_module
from cmpc.compiler.lowering.routines import Program, build_program
from cmpc.compiler.runtime.native.loading import system_from
from cmpc.compiler.runtime.system import System
from cmpc.dsl.graph import FlowGraph


class Compiled:
    def __init__(self, graph: FlowGraph) -> None:
        self.graph = graph

    @classmethod
    def of(cls, program: Program) -> "Compiled":
        compiled = cls(program.graph)
        compiled.program = program
        return compiled

    @cached_property
    def program(self) -> Program:
        return build_program(self.graph)

    @cached_property
    def kernel_source(self) -> KernelSource:
        return kernel_source(self.program)

    @cached_property
    def library_source(self) -> str:
        return library_module(self.program)

    @cached_property
    def system(self) -> System:
        """The library runs the very equations that a generated module holds."""
        return system_from(self.library_source, lambda: (self.kernel_source.text, self.kernel_source.constants))
