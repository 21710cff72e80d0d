import type { Command } from 'commander';

export function addSearchCommands(_program: Command, _exit: (code: number) => void): void {}
