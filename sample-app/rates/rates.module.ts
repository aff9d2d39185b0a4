import { HttpModule } from '@nestjs/axios';
import { Module } from '@nestjs/common';
import { RatesController } from './rates.controller.js';
import { RatesService } from './rates.service.js';

@Module({ imports: [HttpModule], controllers: [RatesController], providers: [RatesService] })
export class RatesModule {}
