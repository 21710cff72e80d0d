import type { Command } from 'commander';

export function addServerCommands(_program: Command, _exit: (code: number) => void): void {}
