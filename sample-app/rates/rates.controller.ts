import { Controller, Get } from '@nestjs/common';
import { Observable } from 'rxjs';
import { type Rates, RatesService } from './rates.service.js';

@Controller('rates')
export class RatesController {
  constructor(private readonly rates: RatesService) {}

  @Get()
  latest(): Observable<Rates> {
    return this.rates.latest();
  }
}
