import { Module } from '@nestjs/common';
import { CatalogController } from './catalog.controller.js';
import { CatalogService } from './catalog.service.js';
import { ImportService } from './import.service.js';

@Module({ controllers: [CatalogController], providers: [CatalogService, ImportService] })
export class CatalogModule {}
