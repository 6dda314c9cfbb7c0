"""How units move between cells: the flow, the guards, jumps and diffusion."""
