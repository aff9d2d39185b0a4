import { type DynamicModule, Module } from '@nestjs/common';

export class Config {
  constructor(
    readonly dependencyUrl: string,
    readonly redisUrl?: string,
  ) {}
}

@Module({})
export class ConfigModule {
  static of(config: Config): DynamicModule {
    const providers = [{ provide: Config, useValue: config }];
    return { module: ConfigModule, global: true, providers, exports: providers };
  }
}
