import { Controller, Get, HttpCode, HttpStatus, Param, ParseIntPipe, Post } from '@nestjs/common';
import { CatalogService, type Product } from './catalog.service.js';
import { ImportService, type Progress } from './import.service.js';

@Controller()
export class CatalogController {
  constructor(
    private readonly catalog: CatalogService,
    private readonly imports: ImportService,
  ) {}

  @Get('products/:id')
  product(@Param('id', ParseIntPipe) id: number): Promise<Product> {
    return this.catalog.product(id);
  }

  @Post('import')
  @HttpCode(HttpStatus.ACCEPTED)
  startImport(): Progress {
    this.imports.start();
    return this.imports.progress;
  }

  @Get('import')
  progress(): Progress {
    return this.imports.progress;
  }
}
